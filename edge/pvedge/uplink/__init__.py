"""Data goes up: batches of measurements, weather and frames, over MQTT or in a file."""
