# From the top of the checkout:
#   docker build -f docker/Dockerfile -t femmbe .
#   docker run --rm -v "$PWD:/data" femmbe mpirun -n 2 femmbe run case.toml
FROM dolfinx/dolfinx:v0.11.0

COPY . /opt/femmbe
RUN sh /opt/femmbe/docker/install.sh /opt/femmbe

WORKDIR /data
CMD ["femmbe", "--help"]
