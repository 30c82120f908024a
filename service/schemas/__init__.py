"""The shapes of requests and answers, which both check input and describe it in OpenAPI.

A schema checks types and names. What a value means, and its range, is for the solver to check, so
that the library and the service refuse the same things in the same words.
"""
