"""Prices on storage, links and servers, which make each content a small problem of its own."""
