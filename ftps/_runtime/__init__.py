"""What every sampler uses: workers, replays, progress, validation, results and vectors."""
