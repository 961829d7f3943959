"""Values that each feature of a layer gives to its own facets, such as a fracture's aperture.

A *feature* is one record of a layer's file, such as one trace of a fracture map. Its *attributes*
are the other fields of that record. The package takes a `Domain` that remembers its features, and
gives a number for each facet of a group.

    attribute.py   `Attribute`, the public class, which only names an attribute
    features.py    looks its numbers up, when the value is sampled
"""
