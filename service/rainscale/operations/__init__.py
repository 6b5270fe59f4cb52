"""What a user asks for, each as one function: fit, run, verify, export and the rest."""
