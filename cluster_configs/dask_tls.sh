# TLS for a Dask cluster that you start by hand. A scheduler runs code for whoever reaches it,
# and with this it admits only those who hold your key. Source it in every shell:
#
#     . dask_tls.sh
#     dask scheduler --protocol tls --interface eth0 --dashboard-address 127.0.0.1:8787
#     dask worker tls://HEAD:8786 --interface eth0 --dashboard-address 127.0.0.1:0 \
#         --nworkers 8 --nthreads 1
#     parmin run job.toml --workers tls://HEAD:8786 --n-workers 16
#
# The first use makes a key, good for a year. Copy its directory to machines with another home.
# The dashboard has no login, so reach it by a tunnel: ssh -N -L 8787:127.0.0.1:8787 HEAD

keys=$HOME/.config/parmin-tls
if [ ! -e "$keys/certificate.pem" ]; then
    (umask 077 && mkdir -p "$keys" &&
        openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=parmin \
            -keyout "$keys/key.pem" -out "$keys/certificate.pem")
fi
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE="$keys/certificate.pem"
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$keys/certificate.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$keys/key.pem"
done

# Compiled code that holds the GIL silences a worker, which Dask would take for dead.
export DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL=None
