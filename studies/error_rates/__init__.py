"""How often each check is wrong, on models whose truth is known."""
