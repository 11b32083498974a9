import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.GeneralSecurityException;
import java.security.KeyFactory;
import java.security.MessageDigest;
import java.security.Signature;
import java.security.spec.X509EncodedKeySpec;
import java.util.Base64;
import java.util.HexFormat;
import java.util.List;
import java.util.regex.Pattern;

/** Follows docs/topics.md with only the JDK. Prints true or false for each line: java CheckFixing.java FILE KEY... */
public class CheckFixing {
    static final Pattern ENDING =
        Pattern.compile(",\"signer\":\"([^\"]{44})\",\"signature\":\"([^\"]{88})\",\"hash\":\"([0-9a-f]{64})\"}\\z");
    // The JDK takes a public key in X.509 form, which is these bytes and then the key's own 32.
    static final String X509_PREFIX = "302a300506032b6570032100";

    public static void main(String[] arguments) throws Exception {
        var trusted = List.of(arguments).subList(1, arguments.length);
        // In Latin-1, one character is one byte.
        for (String record : Files.readAllLines(Path.of(arguments[0]), StandardCharsets.ISO_8859_1)) {
            System.out.println(isAuthentic(record, trusted));
        }
    }

    static boolean isAuthentic(String record, List<String> trusted) throws GeneralSecurityException {
        var ending = ENDING.matcher(record);
        if (!ending.find() || !trusted.contains(ending.group(1))) {
            return false;
        }
        byte[] signature = Base64.getDecoder().decode(ending.group(2));
        if (!Base64.getEncoder().encodeToString(signature).equals(ending.group(2))) {
            return false;
        }
        var hex = HexFormat.of();
        byte[] key = hex.parseHex(X509_PREFIX + hex.formatHex(Base64.getDecoder().decode(ending.group(1))));
        var verifier = Signature.getInstance("Ed25519");
        verifier.initVerify(KeyFactory.getInstance("Ed25519").generatePublic(new X509EncodedKeySpec(key)));
        verifier.update(bytes("ratefix fixing 1\n" + record.substring(0, record.length() - 178)));
        byte[] hashed = bytes(record.substring(0, record.lastIndexOf(",\"hash\":\"")));
        String hash = hex.formatHex(MessageDigest.getInstance("SHA-256").digest(hashed));
        return verifier.verify(signature) && hash.equals(ending.group(3));
    }

    static byte[] bytes(String text) {
        return text.getBytes(StandardCharsets.ISO_8859_1);
    }
}
