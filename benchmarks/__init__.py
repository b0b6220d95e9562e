"""Speed, memory and accuracy beside their yardsticks. Run one as `python -m benchmarks.FOLDER.NAME`."""
