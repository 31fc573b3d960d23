"""`diagnose`, and the `Diagnosis` that it returns, which can show and save itself."""
