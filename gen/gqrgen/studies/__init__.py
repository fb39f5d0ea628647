"""Precision studies: is float32 enough?"""
