"""The host's side of MQTT: data comes up, bundles go down."""
