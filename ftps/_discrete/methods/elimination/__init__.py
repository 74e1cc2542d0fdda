"""Variable elimination, exact or bounded by mini-buckets."""
