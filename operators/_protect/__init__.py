"""Protected streams: ordinary sound as interleaved (f, f′) pairs, and the way back."""
