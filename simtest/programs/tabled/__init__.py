"""What the importers of Stock Synthesis and ASAP share: each fills a `Draft`, which is written and verified."""
