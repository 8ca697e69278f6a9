"""The sun, the physics of an array, and the site's own clear-sky curve. Imports pvlib."""
