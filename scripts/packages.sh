# shellcheck shell=bash disable=SC2034
# Sourced by the other scripts: the Debian packages that bandskim needs, and a way to install them.

BUILD_PACKAGES=(build-essential pkg-config libsoapysdr-dev libasound2-dev)
TEST_PACKAGES=(
    chromium dbus-daemon flac iproute2 libairspy-dev libhackrf-dev libhamlib-utils libusb-1.0-0-dev mosquitto
    mosquitto-clients openssl rtl-sdr soapyremote-server soapysdr-module-{airspy,hackrf,redpitaya,remote,rtlsdr} sox
    tshark wsjtx
)

# These come with a network service of the same name. The tests start their own, on loopback.
SERVICES=(mosquitto soapyremote-server)

as_root() {
    if [[ $EUID -eq 0 ]]; then "$@"; else sudo "$@"; fi
}

is_installed() {
    [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

install_missing() {
    if ! command -v cargo >/dev/null; then
        echo "error: cargo was not found; install Rust from https://rustup.rs and open a new shell" >&2
        exit 1
    fi
    if ! command -v apt-get >/dev/null; then
        echo "This system has no apt. If the next step fails, install its equivalents of: $*" >&2
        return
    fi

    local package missing=() new_services=() status=0
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    [[ ${#missing[@]} -gt 0 ]] || return 0
    for package in "${SERVICES[@]}"; do
        if [[ -d /run/systemd/system && " ${missing[*]} " == *" $package "* ]]; then new_services+=("$package"); fi
    done

    echo "Installing ${missing[*]}" >&2
    as_root apt-get update -qq
    [[ ${#new_services[@]} -eq 0 ]] || as_root systemctl mask --runtime "${new_services[@]}"
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >&2 || status=$?
    if [[ ${#new_services[@]} -gt 0 ]]; then
        as_root systemctl unmask --runtime "${new_services[@]}"
        as_root systemctl disable --now "${new_services[@]}"
    fi
    return "$status"
}
