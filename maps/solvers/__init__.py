"""The numerical methods that every analysis shares, one for each job."""
