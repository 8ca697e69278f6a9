configuration:
  sensor:
    name: PV sensor
    description: >-
      The entity id of your panels' power or energy, such as sensor.pv_power. It must not include
      a battery. Separate several inverters by commas.
  token:
    name: Token for other programs
    description: Only for programs that fetch the forecast by HTTP. It is also the Solcast API key.
network:
  8321/tcp: The page and its API, for programs outside Home Assistant. They need the token.
