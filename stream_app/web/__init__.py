"""The live page: read-only, fed from the topics, apart from the workers.

`page/leaflet/` holds two files of the npm package leaflet 1.9.4, unchanged, with its BSD licence.
"""
