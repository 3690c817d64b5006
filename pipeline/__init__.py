"""Find burst erasures in sampled signals and put the samples back."""
