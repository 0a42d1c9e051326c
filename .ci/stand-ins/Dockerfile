# Stand-ins for the public images, one a stage. Each has its model's user, paths and way of starting.
# The *-root images are the root file systems from `prepare`.

FROM stand-in/python-slim-root AS python-slim
ENV PATH=/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8

FROM stand-in/python-root AS python
COPY wheels /wheels
ENV PATH=/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8 PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels

FROM python AS python-broken-compiler
ENV CC=/bin/false

FROM stand-in/servers-root AS redis
RUN install -d -o redis /data
USER redis
VOLUME /data
WORKDIR /data
# Debian's build refuses other hosts by default, and the public image's does not.
ENTRYPOINT ["sh", "-c", "exec \"$@\" --protected-mode no", "-"]
CMD ["redis-server"]

FROM stand-in/servers-root AS prometheus
RUN install -d -o nobody /prometheus
USER nobody
VOLUME /prometheus
ENTRYPOINT ["prometheus"]
CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]

FROM stand-in/servers-root AS kafka
RUN useradd appuser && install -d -o appuser /var/lib/kafka/data /opt/kafka/config \
 && install -m 644 -o appuser /dev/null /opt/kafka/config/server.properties
COPY kafka-jars /opt/kafka/libs
COPY start-kafka /usr/local/bin/
USER appuser
VOLUME /var/lib/kafka/data
CMD ["start-kafka"]
