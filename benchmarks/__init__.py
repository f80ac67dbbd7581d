"""Speed, growth, load and accuracy baselines. `docs/speed.md` gives the commands."""
