"""A Matérn field that can be refined to the mesh's resolution."""

from parallel_repcnld.pde.unknowns import MaternField


class MeshField(MaternField):
    """A `MaternField` that is a cosine series at every size, and not only past 1,000 modes.

    So ξᵢ means the same whatever `modes` is, as a study of refinement needs.
    """

    _most_kl_modes = 0
