"""One module for each driver's name. Each joins a codec to a transport, and offers `DRIVER`."""
