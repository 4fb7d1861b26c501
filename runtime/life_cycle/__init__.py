"""The life of an asset under wear, storms, nourishment, failure and rebuilding."""
