# Packs the programs in bin/ into an image, which runs as user 65532.
FROM scratch
# Files keep their modes, so after a copy under a strict umask only their owner can run them.
COPY --chown=65532:65532 bin/ /usr/local/bin/
# A new volume takes its owner from the folder that it is mounted on.
COPY --chown=65532:65532 root/ /
USER 65532:65532
ENV PATH=/usr/local/bin COOL_DIR=/cool
CMD ["coold", "run", "--dir", "/cool"]
