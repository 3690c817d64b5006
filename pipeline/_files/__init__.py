"""What every kind of file needs: opening, decoding text, errors, and outputs that appear whole."""
