import java.util.HashMap;
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.common.errors.TimeoutException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses topics as managed clusters do. The start of a topic's name chooses the cluster. */
public class TopicPolicy implements CreateTopicPolicy {
    private final Map<String, Integer> requests = new HashMap<>();

    public void validate(RequestMetadata topic) {
        Map<String, String> config = topic.configs();
        String cluster = topic.topic().split("-")[0];
        if (cluster.equals("minimum")) {
            long bytes = Long.parseLong(config.getOrDefault("segment.bytes", "104857600"));
            refuseIf(bytes < 52428800, "'segment.bytes' is under the minimum of 52428800.");
        } else if (cluster.equals("serverless") || cluster.equals("terse")) {
            for (String key : config.keySet()) {
                String reason = cluster.equals("terse") ? "Not allowed." : "Cannot set " + key;
                refuseIf(!key.equals("cleanup.policy"), reason);
            }
        } else if (cluster.equals("small")) {
            refuseIf(topic.numPartitions() > 2, "At most 2 partitions.");
        } else if (cluster.equals("uncompacted")) {
            refuseIf("compact".equals(config.get("cleanup.policy")), "No cleanup.policy here.");
        } else if (cluster.equals("busy") && requests.merge(topic.topic(), 1, Integer::sum) < 3) {
            throw new TimeoutException("The controller is busy.");
        }
    }

    private static void refuseIf(boolean wrong, String reason) {
        if (wrong) {
            throw new PolicyViolationException(reason);
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
