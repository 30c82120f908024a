"""From a request to the numbers that the engine works on."""
