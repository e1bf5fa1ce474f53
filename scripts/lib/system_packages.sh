# Debian packages: finds the missing ones, and installs them or says whom to ask.

missing_packages() {
    local package
    for package in "$@"; do
        [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            echo "$package"
    done
}

install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not a Debian-like system, so these packages cannot be installed: $*" >&2
        echo "Install Firedrake by your site's method, activate it, and run this again." >&2
        return 1
    fi
    local missing as_root=()
    mapfile -t missing < <(missing_packages "$@")
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" != 0 ]; then
        if ! sudo -n true 2>/dev/null; then
            echo "System packages are missing, and installing them needs root." >&2
            echo "Run this, or ask your administrator to, then start again:" >&2
            echo "    sudo apt-get install ${missing[*]}" >&2
            return 1
        fi
        as_root=(sudo -n)
    fi
    echo "Installing system packages: ${missing[*]}" >&2
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive)
    # An interrupted installation leaves packages half configured.
    "${apt[@]}" dpkg --configure -a &&
        "${apt[@]}" apt-get -q update &&
        "${apt[@]}" apt-get -q install -y --no-install-recommends "${missing[@]}"
}

# Only the report's tests need a browser, so it is fetched beside the build, and may fail.
begin_browser() {
    local failed=$REPCNLD_STACK/no-browser
    [ "${REPCNLD_BROWSER:-}" = "" ] && [ ! -e "$failed" ] && ! command -v chromium >/dev/null &&
        command -v apt-get >/dev/null && grep -qsx ID=debian /etc/os-release &&
        { [ "$(id -u)" = 0 ] || sudo -n true 2>/dev/null; } &&
        mkdir -p "$REPCNLD_STACK" 2>/dev/null && [ -w "$REPCNLD_STACK" ] || return 0
    echo "Also installing Chromium, for the tests of the report (REPCNLD_BROWSER=none skips it)" >&2
    {
        install_packages chromium >"$REPCNLD_STACK/browser.log" 2>&1 </dev/null || {
            mv "$REPCNLD_STACK/browser.log" "$failed"
            echo "Chromium could not be installed, so its tests will skip. See $failed." >&2
        }
    } 9>&- &
    BROWSER_JOB=$!
}

await_browser() {
    [ -z "${BROWSER_JOB:-}" ] || wait "$BROWSER_JOB" || true
}
