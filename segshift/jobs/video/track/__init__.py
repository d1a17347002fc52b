"""Tracking through a video file, into box files, masks and videos."""
