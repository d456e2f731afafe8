"""What tests share: inputs, independent answers, and real servers."""
