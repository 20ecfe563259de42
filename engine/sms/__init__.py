"""Phone numbers, alphabets and message parts. No I/O."""
