"""Any bytes, into every codec and the log reader: by atheris in `make fuzz`, and by Hypothesis in CI."""
