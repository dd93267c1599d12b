"""What every layer needs: errors and notes, threads, and safe writes."""
