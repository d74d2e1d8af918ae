"""Tables, profiles and MATPOWER text, read without any host."""
