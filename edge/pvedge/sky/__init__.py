"""The sky camera: frames, the int8 nowcaster, and the next 30 minutes. Needs no pvlib."""
