"""What mechanisms are made of: channels, which add inputs, and stages, which draw outcomes."""
