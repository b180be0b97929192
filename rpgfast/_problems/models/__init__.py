"""One compiled smooth term a file, with the functions that build problems on it."""
