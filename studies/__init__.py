"""The studies behind the manual's figures. Run each as a module, from the repository's root."""
