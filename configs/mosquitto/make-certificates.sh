#!/bin/sh
# Makes, in the current folder, a CA, a certificate for the broker and one for each USER.
# Files that are already there are kept, so run it again to add a user.
set -eu
[ $# -ge 1 ] || { echo "usage: $0 BROKER_HOST [USER...]" >&2; exit 2; }
for name in "$@"; do
    case $name in
        '' | ca | broker | *[!A-Za-z0-9._:-]*)
            echo "$name: expected letters, digits and . _ : - only, and not ca or broker" >&2
            exit 2 ;;
    esac
done

certify() {
    file=$1 subject=$2
    shift 2
    if [ -e "$file.crt" ] || [ -e "$file.key" ]; then
        echo "kept $file.crt"
        return
    fi
    openssl req -config /dev/null -x509 -days 3650 -nodes -subj "/CN=$subject" \
        -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 \
        -keyout "$file.key" -out "$file.crt" -addext subjectKeyIdentifier=hash "$@"
}

issue() {
    certify "$@" -CA ca.crt -CAkey ca.key \
        -addext basicConstraints=critical,CA:FALSE -addext authorityKeyIdentifier=keyid
}

host=$1
shift
case $host in
    *:*) kind=IP ;;
    *[!0-9.]*) kind=DNS ;;
    *) kind=IP ;;
esac
certify ca "Farloop lab CA" \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
issue broker "$host" -addext "subjectAltName=$kind:$host" -addext extendedKeyUsage=serverAuth
for user in "$@"; do
    issue "$user" "$user" -addext extendedKeyUsage=clientAuth
done
