"""What a simulator or a step has read: recorded as it reads, and compared with the files of today."""
