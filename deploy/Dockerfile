# Built by image.sh, which puts the program and the libraries that it loads into `root`.
ARG BASE=scratch
FROM ${BASE}
COPY root/ /
COPY --chown=65532:65532 results/ /results/
USER 65532:65532
WORKDIR /results
EXPOSE 7001 9090
ENTRYPOINT ["/usr/local/bin/tieline"]
