"""What goes through PyAV: videos, phone recordings, MP3, Ogg and FLAC. Import it only when needed."""
