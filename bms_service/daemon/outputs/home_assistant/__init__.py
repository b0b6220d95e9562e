"""Home Assistant's MQTT discovery: one device for each pack and bank."""
