"""What a run has found, in the user's terms. Every view is put together from these."""
