"""What an event adds to the intensity later."""
