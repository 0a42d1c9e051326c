package feedsieve.bench.stages;

import it.unimi.dsi.fastutil.io.FastByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.avro.io.BinaryDecoder;
import org.apache.avro.io.BinaryEncoder;
import org.apache.avro.io.DatumReader;
import org.apache.avro.io.DatumWriter;
import org.apache.avro.io.DecoderFactory;
import org.apache.avro.io.EncoderFactory;
import org.apache.avro.specific.SpecificData;
import org.apache.avro.specific.SpecificDatumReader;
import org.apache.avro.specific.SpecificDatumWriter;
import org.apache.avro.specific.SpecificRecord;

/** Avro's single-object encoding. Unlike BinaryMessageDecoder it reads straight from the array, not from a stream. */
final class Codec<T extends SpecificRecord> {
    private static final int HEADER_BYTES = 10;
    private static final EncoderFactory ENCODERS = new EncoderFactory().configureBufferSize(16 * 1024);

    private final byte[] header;
    private final DatumReader<T> reader;
    private final DatumWriter<T> writer;
    private final FastByteArrayOutputStream output = new FastByteArrayOutputStream();
    private final BinaryEncoder encoder = ENCODERS.binaryEncoder(output, null);
    private BinaryDecoder decoder;
    private T last;

    Codec(Schema schema) {
        this(schema, fastReader(schema));
    }

    Codec(Schema schema, DatumReader<T> reader) {
        this.reader = reader;
        header = ByteBuffer.allocate(HEADER_BYTES)
                .order(ByteOrder.LITTLE_ENDIAN)
                .put(new byte[] {(byte) 0xC3, 1})
                .putLong(SchemaNormalization.parsingFingerprint64(schema))
                .array();
        SpecificData model = new SpecificData();
        model.setCustomCoders(true);
        writer = new SpecificDatumWriter<>(schema, model);
    }

    static <T> DatumReader<T> fastReader(Schema schema) {
        SpecificData model = new SpecificData();
        model.setFastReaderEnabled(true);
        return new SpecificDatumReader<>(schema, schema, model);
    }

    /** The record is good until the next call, which reuses it. */
    T decode(ByteBuffer message) {
        byte[] bytes = message.array();
        int start = message.arrayOffset() + message.position();
        int size = message.remaining() - HEADER_BYTES;
        if (size < 0 || !Arrays.equals(bytes, start, start + HEADER_BYTES, header, 0, HEADER_BYTES)) {
            throw new IllegalArgumentException("the message does not have the expected schema");
        }
        decoder = DecoderFactory.get().binaryDecoder(bytes, start + HEADER_BYTES, size, decoder);
        try {
            last = reader.read(last, decoder);
            return last;
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    T decode(byte[] message) {
        return decode(ByteBuffer.wrap(message));
    }

    byte[] encode(T record) {
        output.reset();
        try {
            encoder.writeFixed(header);
            writer.write(record, encoder);
            encoder.flush();
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        return Arrays.copyOf(output.array, output.length);
    }
}
