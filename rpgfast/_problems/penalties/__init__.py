"""One penalty a file. `term` says what each must answer."""
