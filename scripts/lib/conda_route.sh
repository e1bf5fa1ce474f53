conda_program() {
    type -P micromamba mamba conda | head -n 1 || true
}
