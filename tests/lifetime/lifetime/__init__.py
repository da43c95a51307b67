"""The lifetime test. tests/lifetime/run starts it, with tests/bench in the module path."""
