"""The command line: a problem file in, and a report, samples and a figure out."""
