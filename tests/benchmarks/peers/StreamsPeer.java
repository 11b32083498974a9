import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.Instant;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.KStream;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.state.Stores;

/** Kafka Streams: a tumbling window and a table over RocksDB, with exactly_once_v2 and a commit a second. */
public class StreamsPeer {
    static long seen, volume, started;

    public static void main(String[] args) {
        long records = Long.parseLong(args[2]);
        ObjectMapper mapper = new ObjectMapper();
        Serde<JsonNode> json = Serdes.serdeFrom((topic, tick) -> null, (topic, raw) -> {
            try {
                return mapper.readTree(raw);
            } catch (IOException error) {
                throw new UncheckedIOException(error);
            }
        });

        StreamsBuilder builder = new StreamsBuilder();
        KStream<String, JsonNode> ticks = builder.stream(args[1], Consumed.with(Serdes.String(), json)
                .withTimestampExtractor((record, time) ->
                        Instant.parse(((JsonNode) record.value()).get("ts").asText()).toEpochMilli()));
        ticks.filter((symbol, tick) -> tick.get("type").asText().equals("quote"))
                .mapValues(tick -> pair(tick.get("bid").asDouble(), tick.get("ask").asDouble()))
                .toTable(Materialized.<String, byte[]>as(Stores
                        .persistentKeyValueStore("quotes")).withKeySerde(Serdes.String())
                        .withValueSerde(Serdes.ByteArray()));
        ticks.filter((symbol, tick) -> tick.get("type").asText().equals("trade"))
                .groupByKey()
                .windowedBy(TimeWindows.ofSizeAndGrace(Duration.ofMinutes(30), Duration.ofMinutes(1)))
                .aggregate(() -> pair(0, 0), (symbol, tick, sums) -> {
                    long size = tick.get("size").asLong();
                    volume += size;
                    ByteBuffer held = ByteBuffer.wrap(sums);
                    return pair(held.getDouble() + size, held.getDouble() + size * tick.get("price").asDouble());
                }, Materialized.with(Serdes.String(), Serdes.ByteArray()));
        ticks.foreach((symbol, tick) -> {
            if (++seen == 1) started = System.nanoTime();
            if (seen == records) {
                double seconds = (System.nanoTime() - started) / 1e9;
                System.out.println("{\"seconds\":" + seconds + ",\"volume\":" + volume + "}");
                Runtime.getRuntime().halt(0);
            }
        });

        Properties config = new Properties();
        config.put(StreamsConfig.APPLICATION_ID_CONFIG, "peer-" + ProcessHandle.current().pid());
        config.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, args[0]);
        config.put(StreamsConfig.STATE_DIR_CONFIG, args[3]);
        config.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
        config.put(StreamsConfig.COMMIT_INTERVAL_MS_CONFIG, 1000);
        new KafkaStreams(builder.build(), config).start();
    }

    static byte[] pair(double first, double second) {
        return ByteBuffer.allocate(16).putDouble(first).putDouble(second).array();
    }
}
