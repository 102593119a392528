TEMPLATE_REACH = 64


def matched_vectors(block, baseline, vectors, is_usable):
    raise NotImplementedError
