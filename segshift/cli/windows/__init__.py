"""Internal: windows on the screen. They use Tk, which works with headless OpenCV too."""
