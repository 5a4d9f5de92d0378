"""What knows of neither networks nor properties."""
